"""One module per section of the report, each with a function `section(results)`."""
