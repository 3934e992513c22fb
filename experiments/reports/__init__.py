"""From stored results to figures, tables and one page. Nothing here simulates."""
