"""From files to validated tables and back, by the schemas that it is handed."""
