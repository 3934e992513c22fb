"""Text and tables as people save them. Every input of the product is read through here."""
