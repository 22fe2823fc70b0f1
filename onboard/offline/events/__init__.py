"""What happened on a journey. The report, the player and the summary all take it from here."""
