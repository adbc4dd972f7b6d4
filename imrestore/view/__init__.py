"""`imrestore view`: one page on this machine, for trying settings on one picture."""
