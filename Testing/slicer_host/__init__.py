"""Stands in for the Slicer application around the real MRML libraries of `slicer-core`.

declarations.py   which classes and members exist: the file to extend
binding.py        PythonQt's rules, enforced over PyQt5
widgets.py        the CTK and qMRML widgets
application.py    `slicer.app`, the scene and the module logics
launcher.py       `PythonSlicer`, and the application while it starts
views.py          the slice views
dicom_database.py `slicer.dicomDatabase`
user.py           what a user does with a control
portrait.py       drawing the panel and the views for the docs
waiting.py        waiting, with one limit for all tests

Importing this package imports none of them, and changes nothing.
"""


def install():
    """Make `qt`, `ctk` and Slicer's widgets importable. No application exists yet, so collecting tests starts none."""
    from .application import provide_modules

    provide_modules()


def start():
    """Start the application, once, and return it."""
    from .application import application

    return application()
