"""What stormpy hides of Storm's builder options, JANI models, bit vectors, valuations and choice origins.

`module` is stormpy's extension's file. Each function raises `ValueError` if this build of Storm is not as expected.
"""

from libc.stdint cimport uint64_t
from libcpp cimport bool
from libcpp.string cimport string
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport View
from sgps_storm.storm.conduit cimport object_behind


cdef extern from "sgps_storm/storm/members.hpp" namespace "sgps":
    struct HiddenOptions:
        vector[string] rewards, expressions
        vector[pair[string, bool]] terminal_labels, terminal_expressions
        bool is_plain

    struct Bytes:
        char* start
        size_t size

    void* model_type()
    void* jani_type()
    void* program_type()
    void* options_type()
    void* bits_type()
    void* valuations_type()
    HiddenOptions hidden_options(const char* module, const void* options, const void* sample) except +
    bool has_derived_rewards(const char* module, const void* jani) except +
    void write_bits(const char* module, void* bits, size_t count, View[uint64_t] words) except +
    Bytes valuation_bytes(const char* module, void* valuations, uint64_t state) except +
    void move_valuations(const char* module, void* model, void* valuations) except +
    void set_origins(
        const char* module, void* model, object wrapper, void* program, View[uint64_t], View[uint64_t], View[uint64_t]
    ) except +
    void repack(View[uint64_t] packed, size_t words, View[uint64_t] fields, Bytes first) except +


def read_options(bytes module, options, sample):
    """The fields of `HiddenOptions` by name. `sample` is as for `hidden_options`."""
    return hidden_options(module, _behind(options, options_type()), _behind(sample, options_type()))


def has_property_rewards(bytes module, jani):
    """Whether the properties of a JANI model's file have added reward expressions to it, which its text lacks."""
    return has_derived_rewards(module, _behind(jani, jani_type()))


def fill_bits(bytes module, bits, words):
    """Overwrite a whole bit vector. `words` are as for `write_bits`."""
    cdef size_t count = bits.size()
    if len(words) != (count + 63) // 64:
        raise ValueError("the words are not those of this bit vector")
    write_bits(module, _behind(bits, bits_type()), count, View[uint64_t](words))


def first_valuation(bytes module, valuations):
    """The bytes of the first state."""
    cdef Bytes first = valuation_bytes(module, _behind(valuations, valuations_type()), 0)
    return first.start[:first.size]


def fill_valuations(bytes module, valuations, packed, fields):
    """Overwrite them all. `packed` has a row for each state, and `fields` is as for `repack`."""
    cdef void* found = _behind(valuations, valuations_type())
    cdef size_t states = len(packed)
    if states != valuations.get_number_of_entities():
        raise ValueError("there is no valuation for each state")
    cdef Bytes first = valuation_bytes(module, found, 0), last = valuation_bytes(module, found, states - 1)
    if last.size != first.size or last.start != first.start + (states - 1) * first.size:
        raise ValueError("the valuations are not in one block")
    flat = packed.reshape(-1)
    repack(View[uint64_t](flat), packed.shape[1], View[uint64_t](fields), first)


def replace_valuations(bytes module, model, valuations):
    """Those of a model of doubles. `valuations` must not be used afterwards."""
    if not model.has_state_valuations() or model.nr_states != valuations.get_number_of_entities():
        raise ValueError("the valuations are not those of this model")
    move_valuations(module, _behind(model, model_type()), _behind(valuations, valuations_type()))


def add_origins(bytes module, model, program, of_rows, commands, ends):
    """Give a model of doubles its origins in a PRISM program, which they keep. The arrays are as for `set_origins`."""
    if model.has_choice_origins() or model.nr_choices != len(of_rows):
        raise ValueError("the origins are not those of this model")
    cdef void* found = _behind(model, model_type())
    cdef void* own = _behind(program, program_type())
    set_origins(module, found, program, own, View[uint64_t](of_rows), View[uint64_t](commands), View[uint64_t](ends))


cdef void* _behind(wrapper, void* type_info) except NULL:
    cdef void* found = object_behind(wrapper, type_info)
    if not found:
        raise ValueError("the object is not of the expected class")
    return found
