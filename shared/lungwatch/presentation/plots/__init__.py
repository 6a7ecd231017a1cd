"""The pictures. Only these modules load Matplotlib, so import them where something is drawn."""
