"""Limits on input, set above real use and checked before memory is spent.

docs/input-files.md lists them for users.
"""

from typing import Annotated

import msgspec

MIN_RATE_HZ = 2_000
MAX_RATE_HZ = 384_000
MAX_ODD_RATE_HZ = 50_000  # if not a multiple of 50, the resampler's table grows with the rate
MAX_CHANNELS = 32
MIN_DURATION_S = 3
MAX_DURATION_S = 12 * 3600
MAX_SOUND_CHUNKS = 1000  # before the sound, in a WAV file or one of its kin
MAX_TRACKS = 64  # of any kind, in a video or other container
MAX_SOUND_PARTS = 1000  # that were joined into one file, or that gaps divide it into
MAX_SOUND_PACKETS = 5_000_000  # 12 hours in packets of 10 ms
# Over all channels. A few kilobytes of coded silence could otherwise take an hour to decode.
MAX_SAMPLES_OF_ANY_FILE, MAX_SAMPLES_PER_BYTE = 1 << 31, 1000

MAX_DOCUMENT_BYTES = 4 << 20  # a model, baseline, label file, configuration file or message
MAX_NESTING = 32  # levels of a document or message, and parts of a dotted key in TOML
MAX_BASELINE_RECORDINGS = 60
MAX_BASELINE_SAMPLE_S = 120  # of band levels, which a network takes in one pass
MAX_PROTOTYPES = 8
MAX_SITES = 8
MAX_LABEL_CHARACTERS = 64  # of a site, a sensor or a prototype
MAX_SITE_CHARACTERS = 48  # of a device with sensors, which adds the pace to it
MAX_FLOW_FILE_BYTES = 512 << 20  # of text
MAX_FLOW_SAMPLES = 50_000_000
MAX_FLOW_DURATION_S = 48 * 3600
MAX_FLOW_L_MIN = 1200  # a forced breath out reaches 800
MAX_AUDIO_DURATION_S = 180  # keeps a reading's audio inside one message
MAX_READING_DURATION_S = 3600  # keeps a reading's phases inside one message

# A network. A file of a few kilobytes could otherwise ask for gigabytes, or for hours.
MAX_LAYERS = 32  # of a branch, or of the trunk
MAX_LAYER_VALUES = 8192  # that leave a layer, for each step of 40 ms; ours need 512
MAX_NETWORK_PRODUCTS = 5_000_000  # multiplications, for each step; ours need 358,000

MAX_LAGS, MAX_PROTOTYPE_ORDER = 1_000_000, 10_000  # in lungwatch.timeseries

MAX_LABELS = 10_000  # of one recording
MAX_LABEL_LINE_CHARACTERS = 2000
MAX_LABELLED_S = 1000 * 3600  # of one recording's labels, added up: each is decoded by itself
MAX_LISTED_RECORDINGS = 20_000  # in a spreadsheet of labels
# Checking theories takes time that grows as a high power of these.
MAX_THEORY_PARTS = 32  # theories in a file, and constants and relations in each
MAX_CHAINS, MAX_CHAIN_CHARACTERS = 200, 200

MAX_TEXTS, MAX_TEXT_CHARACTERS = 20, 500  # in one list of a message
MAX_TIMES_OF_DAY = 48
MAX_ACTION_PLAN_CHARACTERS, MAX_WATCHED_PERIODS = 4000, 7
MAX_NURSE_MESSAGES, MAX_SEEN_IDS = 10, 40  # the latest, which a device holds
MAX_WIFI_NAME_BYTES, MIN_WIFI_PASSWORD_BYTES, MAX_WIFI_PASSWORD_BYTES = 32, 8, 63  # of 802.11
MAX_TEST_VECTORS, MAX_TEST_VECTOR_S = 8, 30
MAX_PACKET_BYTES = MAX_DOCUMENT_BYTES + (1 << 20)  # so that the host sees, and names, an overrun

# What one device may send to a worker: at once, and then each second.
MESSAGE_BURST, MESSAGES_PER_S = 1000, 10
BYTE_BURST, BYTES_PER_S = 64 << 20, 1 << 20
# What the host keeps of dead letters, the messages that it cannot use.
MAX_DEAD_LETTERS, MAX_DEAD_LETTER_BYTES = 50, 64 << 10  # for each device, and of each message
MAX_DEAD_LETTERS_OF_UNKNOWN_DEVICES = 1000
MAX_NEWER_READINGS_BYTES = 256 << 20  # for each device

MAX_PATIENT_LIST_BYTES, MAX_LISTED_PATIENTS = 1 << 20, 5000
MAX_UNPACKED_WORKBOOK_BYTES, MAX_WORKBOOK_SHEETS = 10 << 20, 100
# A list comes back in a form's field once it has been checked.
MAX_FORM_FIELD_BYTES, MAX_REQUEST_BYTES = 2 * MAX_PATIENT_LIST_BYTES, 3 * MAX_PATIENT_LIST_BYTES
MAX_NAME_CHARACTERS, MAX_DETAIL_CHARACTERS = 200, 64  # a patient's; a record or phone number
MAX_NOTE_CHARACTERS, MAX_CONSENT_NOTE_CHARACTERS = 4000, 500
MAX_PASSWORD_CHARACTERS = 200
MAX_USER_NAME_CHARACTERS = 64
# For one name: anywhere, and at an address that so many failures have made suspect.
MAX_FAILED_LOGINS, MAX_FAILED_LOGINS_AT_SUSPECT_ADDRESS, SUSPECT_ADDRESS_FAILURES = 5, 2, 30
MAX_WRONG_CODES = 10  # in a row, of the second factor
MAX_PAGE_ITEMS = 500
MAX_ADDRESSES, MAX_ADDRESS_CHARACTERS, MAX_SHIFTS = 200, 2000, 200  # of staff
MAX_WAIT_MIN, MAX_TAKEOVER_H, MAX_REPORT_DAYS = 240, 14 * 24, 366
MAX_FHIR_PAGE_ITEMS, MAX_FHIR_SEARCH_VALUES = 2000, 200

MAX_WORKERS = 32
MAX_SIMULATED_DEVICES, MAX_SIMULATED_READINGS = 5000, 1_000_000

# A report's figures. The host checks these bounds when it decodes a reading.
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Count = Annotated[int, msgspec.Meta(ge=0, le=1_000_000)]
