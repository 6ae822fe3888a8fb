"""The transform files of ITK, Slicer, ANTs, elastix and plastimatch. Each is read as a list of `steps.Step`."""
