"""From the patient's press to a reading."""
