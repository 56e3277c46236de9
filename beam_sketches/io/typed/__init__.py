"""Files that give their columns' types: Parquet, Avro, ORC and Arrow."""
