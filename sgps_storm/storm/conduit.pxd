"""pybind11's conduit between extension modules, which gives the C++ object behind a Python one."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer, PyCapsule_New


cdef extern from *:
    """
    #include <typeinfo>
    """
    const char* TYPE_INFO_NAME "typeid(std::type_info).name()"


cdef inline void* object_behind(wrapper, void* type_info) except? NULL:
    """NULL if it is of another class, or was compiled for another ABI."""
    conduit = getattr(wrapper, "_pybind11_conduit_v1_", None)
    if conduit is None:
        return NULL
    kind = PyCapsule_New(type_info, TYPE_INFO_NAME, NULL)
    capsule = conduit(b"system_libstdcpp_gxx_abi_1xxx_use_cxx11_abi_1", kind, b"raw_pointer_ephemeral")
    return NULL if capsule is None else PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
