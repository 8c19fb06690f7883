"""The run folder: results, tables and inputs, written and read back."""

from regfrt.runfolder.files import (
    StoredRun,
    read_run,
    result_files,
    store_inputs,
    stored_run,
    write_run,
)

__all__ = ["StoredRun", "read_run", "result_files", "store_inputs", "stored_run", "write_run"]
