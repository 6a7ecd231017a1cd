"""Limits on input, set above real use and checked before memory is spent."""

MIN_RATE_HZ = 2_000
MAX_RATE_HZ = 384_000
MAX_ODD_RATE_HZ = 50_000  # if not a multiple of 50, the resampler's table grows with the rate
MAX_CHANNELS = 32
MIN_DURATION_S = 3
MAX_DURATION_S = 12 * 3600

MAX_DOCUMENT_BYTES = 4 << 20  # a model, baseline, configuration file or message
MAX_BASELINE_RECORDINGS = 60
MAX_PROTOTYPES = 8
MAX_SITES = 8
MAX_FLOW_FILE_BYTES = 512 << 20  # of text
MAX_FLOW_SAMPLES = 50_000_000
MAX_FLOW_DURATION_S = 48 * 3600
MAX_FLOW_L_MIN = 1200  # a forced breath out reaches 800
MAX_AUDIO_DURATION_S = 180  # keeps a reading's audio inside one message
MAX_READING_DURATION_S = 3600  # keeps a reading's phases inside one message

# What one device may send to a worker: at once, and then each second.
MESSAGE_BURST, MESSAGES_PER_S = 1000, 10
BYTE_BURST, BYTES_PER_S = 64 << 20, 1 << 20
MAX_WORKERS = 32
MAX_SIMULATED_DEVICES, MAX_SIMULATED_READINGS = 5000, 1_000_000
