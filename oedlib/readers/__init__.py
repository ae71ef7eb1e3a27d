"""Users' files that are no scans: lists of angles, masks and pictures of a part.

`tables` reads the lists that `text` finds. `pictures` is the one reader of pictures, and gives a
`stack` of frames or what a viewer would show. `masks` makes a region of that, and `shades` an image
of a part. `regions` takes a mask, or a shape in words.
"""
