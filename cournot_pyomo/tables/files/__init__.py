"""Tables in files, as people save them. Nothing here knows what the tables mean."""
