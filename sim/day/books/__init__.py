"""The log and the bill of a day. They watch the world, and change nothing before its end."""
