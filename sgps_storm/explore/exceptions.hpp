// The exceptions of the explorer, as Python gets them.
#pragma once

#include "sgps_storm/explore/expander.hpp"
#include "sgps_storm/explore/initial.hpp"

// Turns the explorer's own exceptions into those of faults.py.
inline void translate_exception() {
    if (PyErr_Occurred()) return;
    PyObject* faults = PyImport_ImportModule("sgps_storm.explore.faults");
    auto raise = [&](const char* name, PyObject* arguments) {
        if (faults && arguments) PyErr_SetObject(sgps::attribute(faults, name), arguments);
        Py_XDECREF(arguments);
    };
    try {
        throw;
    } catch (const sgps::Fault& fault) {
        raise("Fault", Py_BuildValue("iIdIIy#", int(fault.cause), fault.detail, fault.value, fault.command,
                                     fault.expression, fault.variables.data(), 8 * fault.variables.size()));
    } catch (const sgps::TooMany&) {
        raise("TooMany", PyTuple_New(0));
    } catch (const sgps::TooHard&) {
        raise("TooHard", PyTuple_New(0));
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
    Py_XDECREF(faults);
}
