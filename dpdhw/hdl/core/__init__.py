"""The whole core: buses, alignment and guards around the datapath and the update core."""
