"""Text: tables with a separator, VCF and JSON lines."""
