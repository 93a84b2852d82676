// The kernels' view of `Strategy` in strategy.py and of `Effort` in equations.py, which say what each field means.
#pragma once

#include "sgps_storm/base/views.hpp"

namespace sgps {

inline double number_in(PyObject* record, const char* field) {
    double number = PyFloat_AsDouble(attribute(record, field));
    if (PyErr_Occurred()) throw Stopped();
    return number;
}

// The caller keeps the Python record alive.
class Strategy {
    PyObject* record;

    double field(const char* name) const { return number_in(record, name); }

    template <class... Costs>
    bool ask(const char* method, const char* format, Costs... costs) const {
        PyObject* answer = PyObject_CallMethod(record, method, format, costs...);
        if (!answer) throw Stopped();
        int is_yes = PyObject_IsTrue(answer);
        Py_DECREF(answer);
        if (is_yes < 0) throw Stopped();
        return is_yes;
    }

  public:
    const size_t small = field("small");
    const size_t least_kept = field("least_kept");
    const double operations_an_edge = field("operations_an_edge");
    const double wide_operation = field("wide_operation");
    const double ordering = field("ordering");
    const double refinement = field("refinement");
    const double moment = field("moment");
    const double entries_an_edge = field("entries_an_edge");
    const double operations_an_entry = field("operations_an_entry");
    const double patience = field("patience");
    const double rough_patience = field("rough_patience");
    const size_t regroupings = field("regroupings");
    const size_t evaluation = field("evaluation");
    const size_t few_changes = field("few_changes");
    const size_t huge = field("huge");

    explicit Strategy(PyObject* effort) : record(attribute(effort, "strategy")) {}

    bool keeps_iterating(double done, double forecast, double erasure) const {
        return ask("keeps_iterating", "ddd", done, forecast, erasure);
    }
    bool keeps_visiting(double done, double forecast, double erasure, double patience) const {
        return ask("keeps_visiting", "dddd", done, forecast, erasure, patience);
    }
    bool keeps_rescaling(double attempt, double done, double forecast) const {
        return ask("keeps_rescaling", "ddd", attempt, done, forecast);
    }
};

// What is asked of one solution.
struct Demands {
    double tolerance, enough, entries;
    bool last_resort = true;  // Whether to spend on expected visits what the caller could avoid by solving forwards

    explicit Demands(PyObject* effort)
        : tolerance(number_in(effort, "tolerance")),
          enough(number_in(effort, "enough")),
          entries(number_in(effort, "entries")) {}
};

}  // namespace sgps
