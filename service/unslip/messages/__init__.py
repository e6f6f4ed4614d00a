"""The published messages, and how results become them."""
