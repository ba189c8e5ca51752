"""Results for people and for other tools: figures, tables and exports."""
