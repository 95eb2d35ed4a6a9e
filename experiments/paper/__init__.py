"""What the commands for the paper's figures and tables share."""
