"""The stages that prepare frames for the filter."""
