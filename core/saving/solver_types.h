// The solver's types in an archive, with kinds by their names.
#ifndef RIGCAL_CORE_SAVING_SOLVER_TYPES_H_
#define RIGCAL_CORE_SAVING_SOLVER_TYPES_H_

#include "rigcal/core/saving/archive.h"
#include "rigcal/core/solver/window.h"

namespace rigcal {

void Serialize(Archive& archive, Key& key);
void Serialize(Archive& archive, Layout& layout);
void Serialize(Archive& archive, PackedBelief& belief);
void Serialize(Archive& archive, Window::Stage& stage);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_SOLVER_TYPES_H_
