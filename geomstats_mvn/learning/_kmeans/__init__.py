"""`FisherKMeans`. `seeding.py` draws the first centres, and `lloyd.py` iterates from them."""
