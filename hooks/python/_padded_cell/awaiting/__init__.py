"""asyncio in a cell: the loop that lasts between calls, and calls to the host that overlap."""
