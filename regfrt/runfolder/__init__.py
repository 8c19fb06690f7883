"""The run folder: results, tables and inputs, written and read back."""

from regfrt.runfolder.reading import StoredRun, read_run, stored_run
from regfrt.runfolder.writing import result_files, store_inputs, write_run

__all__ = ["StoredRun", "read_run", "result_files", "store_inputs", "stored_run", "write_run"]
