"""`chainage map survey`: from journeys and a rough map to a better map."""
