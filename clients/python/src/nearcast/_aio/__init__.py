"""The client. `codegen/blocking.py` derives its blocking form, so nothing here may import asyncio."""
