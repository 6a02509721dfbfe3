# Every pair of nodes. It needs neither coordinates nor edges.
kind: complete
