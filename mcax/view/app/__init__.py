"""The browser app: from a ranked list to the observations behind a finding."""
