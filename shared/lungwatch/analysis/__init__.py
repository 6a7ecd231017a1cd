"""From sound to a report: arrays in, values out."""
