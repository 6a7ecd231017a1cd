"""Flow files: tables, EDF, WMEDF, WFDB, LabChart, PB-840 and WAV."""

from lungwatch.files.flow_logs.arrays import flow_from_samples
from lungwatch.files.flow_logs.layout import COLUMNS
from lungwatch.files.flow_logs.reader import FlowFile, as_flow_file, open_signal_file, read_flow
from lungwatch.files.flow_logs.sign import Sign

__all__ = [
    "COLUMNS",
    "FlowFile",
    "Sign",
    "as_flow_file",
    "flow_from_samples",
    "open_signal_file",
    "read_flow",
]
