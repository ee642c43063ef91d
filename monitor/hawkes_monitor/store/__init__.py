"""What is kept under the data folder: journal, snapshots and history."""
