"""What every layer uses: array types, safe files, progress, checked parsing and threads."""
