"""The audit trail: ledger, manifest, signatures, time stamps and their verification."""
