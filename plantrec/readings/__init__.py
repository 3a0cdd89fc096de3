"""Where numbers come from: tables, historians, filters."""
