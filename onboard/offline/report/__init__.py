"""One self-contained HTML page about a journey, for whoever looks into an incident."""
