"""Tasks × agents × seeds under one protocol, with statistics and a report."""
