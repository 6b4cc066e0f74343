"""What studies share: their data, the stage that they are about, and how a result is written."""
