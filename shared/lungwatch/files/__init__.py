"""Reading and writing: sound, flow logs, documents and settings."""
