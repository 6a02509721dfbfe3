"""The stages behind `read_table`: bytes to cells, cells to records, records to a network."""
