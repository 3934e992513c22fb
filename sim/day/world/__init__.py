"""What exists and moves: stations with their chargers and batteries, and fleets of vehicles."""
