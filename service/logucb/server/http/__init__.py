"""The API as HTTP and JSON, and the pages at `/`. It is imported only when HTTP is on."""
