"""faircut's own routes, which fill records and tables and describe the models."""
