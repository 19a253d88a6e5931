"""What a bundle is: its manifest, its files, its model card, and the devices that it knows and how it reads them."""
