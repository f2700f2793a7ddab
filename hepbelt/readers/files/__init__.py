"""Opens and decodes files, with errors that name the file and the cause."""
