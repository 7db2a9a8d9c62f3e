"""Reading and writing: radar archives, gauge tables, stores and exports."""
