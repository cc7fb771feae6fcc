"""What a run leaves for people: records, tables, figures, the page and MLflow."""
