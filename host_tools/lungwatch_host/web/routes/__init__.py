"""The routes, a file for each page or job."""
