#include "rigcal/core/math/dense.h"

#include <cmath>

namespace rigcal {
namespace {

// A row-major array from some entry on.
template <typename Number>
struct View {
  Number* data;
  Eigen::Index stride;
  Number* At(int row, int column) const { return data + row * stride + column; }
  View From(int row, int column) const { return {At(row, column), stride}; }
};

View<const double> Read(const Dense& m) { return {m.data(), m.cols()}; }
View<double> Write(Dense& m) { return {m.data(), m.cols()}; }

// So many doubles in a row, which the compiler keeps in the widest registers.
template <int kCount>
struct Pack {
  using Type [[gnu::vector_size(kCount * sizeof(double)), gnu::aligned(8),
               gnu::may_alias]] = double;
};

// c += sign * aᵀ b for four rows and kVectors * kWidth columns, kept in
// registers. The result is the same for every width.
template <int kWidth, int kVectors>
inline void AddTile(View<const double> a, View<const double> b, int depth,
                    double sign, View<double> c) {
  using Vector = typename Pack<kWidth>::Type;
  Vector sum[kLanes][kVectors] = {};
#pragma GCC unroll 8
  for (int k = 0; k < depth; ++k) {
#pragma GCC unroll 4
    for (int i = 0; i < kLanes; ++i) {
#pragma GCC unroll 3
      for (int j = 0; j < kVectors; ++j) {
        sum[i][j] +=
            *a.At(k, i) * *reinterpret_cast<const Vector*>(b.At(k, j * kWidth));
      }
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < kLanes; ++i) {
#pragma GCC unroll 3
    for (int j = 0; j < kVectors; ++j) {
      *reinterpret_cast<Vector*>(c.At(i, j * kWidth)) += sign * sum[i][j];
    }
  }
}

// The same for any multiple of kWidth columns.
template <int kWidth>
inline void AddTiles(View<const double> a, View<const double> b, int depth,
                     int columns, double sign, View<double> c) {
  int j = 0;
  for (; j + 3 * kWidth <= columns; j += 3 * kWidth) {
    AddTile<kWidth, 3>(a, b.From(0, j), depth, sign, c.From(0, j));
  }
  if (columns - j == 2 * kWidth) {
    AddTile<kWidth, 2>(a, b.From(0, j), depth, sign, c.From(0, j));
  } else if (columns - j == kWidth) {
    AddTile<kWidth, 1>(a, b.From(0, j), depth, sign, c.From(0, j));
  }
}

#if defined(__x86_64__)
[[gnu::target("avx512f,fma"), gnu::flatten]] void AddStripWithAvx512(
    View<const double> a, View<const double> b, int depth, int columns,
    double sign, View<double> c) {
  // An odd vector takes two more with it, which hide its latency.
  const int narrow = columns % (2 * kLanes) == 0 ? 0 : 3 * kLanes;
  AddTiles<kLanes>(a, b, depth, narrow, sign, c);
  AddTiles<2 * kLanes>(a, b.From(0, narrow), depth, columns - narrow, sign,
                       c.From(0, narrow));
}
#endif

// For any number of columns. Most of the estimator's arithmetic is here.
void AddStrip(View<const double> a, View<const double> b, int depth,
              int columns, double sign, View<double> c) {
#if defined(__x86_64__)
  if (columns > 3 * kLanes && __builtin_cpu_supports("avx512f")) {
    return AddStripWithAvx512(a, b, depth, columns, sign, c);
  }
#endif
  Vectorized([=] { AddTiles<kLanes>(a, b, depth, columns, sign, c); });
}

// Back substitution of kVectors * kLanes columns, whose chains then overlap.
template <int kVectors>
inline void SubstituteRow(View<const double> r, int i, int size,
                          View<double> x) {
  Lanes sum[kVectors];
#pragma GCC unroll 8
  for (int j = 0; j < kVectors; ++j) sum[j] = *LanesAt(x.At(i, j * kLanes));
#pragma GCC unroll 2
  for (int k = i + 1; k < size; ++k) {
#pragma GCC unroll 8
    for (int j = 0; j < kVectors; ++j)
      sum[j] -= *r.At(i, k) * *LanesAt(x.At(k, j * kLanes));
  }
#pragma GCC unroll 8
  for (int j = 0; j < kVectors; ++j)
    *LanesAt(x.At(i, j * kLanes)) = sum[j] / *r.At(i, i);
}

// Forward substitution of four rows by the 4×4 upper triangle `r`.
void SubstituteStrip(View<const double> r, int columns, View<double> rows) {
  Vectorized([=] {
    const double d0 = 1 / *r.At(0, 0), d1 = 1 / *r.At(1, 1);
    const double d2 = 1 / *r.At(2, 2), d3 = 1 / *r.At(3, 3);
    const double r01 = *r.At(0, 1), r02 = *r.At(0, 2), r03 = *r.At(0, 3);
    const double r12 = *r.At(1, 2), r13 = *r.At(1, 3), r23 = *r.At(2, 3);
    for (int j = 0; j < columns; j += kLanes) {
      const Lanes x0 = *LanesAt(rows.At(0, j)) * d0;
      const Lanes x1 = (*LanesAt(rows.At(1, j)) - r01 * x0) * d1;
      const Lanes x2 = (*LanesAt(rows.At(2, j)) - r02 * x0 - r12 * x1) * d2;
      const Lanes x3 =
          (*LanesAt(rows.At(3, j)) - r03 * x0 - r13 * x1 - r23 * x2) * d3;
      *LanesAt(rows.At(0, j)) = x0;
      *LanesAt(rows.At(1, j)) = x1;
      *LanesAt(rows.At(2, j)) = x2;
      *LanesAt(rows.At(3, j)) = x3;
    }
  });
}

// The volatile zero keeps the compiler from calling memset, which takes many
// times the instructions at these sizes.
void Clear(double* first, int count) {
  static const volatile double kZero = 0;
  Vectorized([=] {
    const Lanes zero = Lanes{} + kZero;
#pragma GCC unroll 8
    for (int i = 0; i < count; i += kLanes) *LanesAt(first + i) = zero;
  });
}

inline void TransposeTile(View<const double> from, View<double> to) {
  const Lanes a = *LanesAt(from.At(0, 0)), b = *LanesAt(from.At(1, 0));
  const Lanes c = *LanesAt(from.At(2, 0)), d = *LanesAt(from.At(3, 0));
  const Lanes ab_even = __builtin_shufflevector(a, b, 0, 4, 2, 6),
              ab_odd = __builtin_shufflevector(a, b, 1, 5, 3, 7);
  const Lanes cd_even = __builtin_shufflevector(c, d, 0, 4, 2, 6),
              cd_odd = __builtin_shufflevector(c, d, 1, 5, 3, 7);
  *LanesAt(to.At(0, 0)) = __builtin_shufflevector(ab_even, cd_even, 0, 1, 4, 5);
  *LanesAt(to.At(1, 0)) = __builtin_shufflevector(ab_odd, cd_odd, 0, 1, 4, 5);
  *LanesAt(to.At(2, 0)) = __builtin_shufflevector(ab_even, cd_even, 2, 3, 6, 7);
  *LanesAt(to.At(3, 0)) = __builtin_shufflevector(ab_odd, cd_odd, 2, 3, 6, 7);
}

template <bool kUpper>
void AddLinked(const Dense& from, std::span<const Link> links, Dense& to) {
  Vectorized(
      [source = Read(from), target = Write(to), count = to.cols(), links] {
        for (const Link link : links) {
          const double* const row = source.At(link.from, 0);
          double* const sum = target.At(link.to, 0);
#pragma GCC unroll 8
          for (Eigen::Index i = kUpper ? link.to / kLanes * kLanes : 0;
               i < count; i += kLanes)
            *LanesAt(sum + i) += link.factor * *LanesAt(row + i);
        }
      });
}

bool FactorCorner(View<double> a) {
  for (int i = 0; i < kLanes; ++i) {
    for (int j = i; j < kLanes; ++j) {
      for (int k = 0; k < i; ++k) *a.At(i, j) -= *a.At(k, i) * *a.At(k, j);
    }
    const double pivot = *a.At(i, i);
    if (!(pivot > 0) || std::isinf(pivot)) return false;
    const double scale = 1 / std::sqrt(pivot);
    for (int j = 0; j < kLanes; ++j)
      *a.At(i, j) = j < i ? 0 : *a.At(i, j) * scale;
  }
  return true;
}

}  // namespace

Dense Zeros(int rows, int columns) {
  Dense zeros(rows, columns);
  Clear(zeros.data(), rows * columns);
  return zeros;
}

void AddScaled(const double* from, double factor, int count, double* to) {
  Vectorized([=] {
#pragma GCC unroll 4
    for (int i = 0; i < count; i += kLanes)
      *LanesAt(to + i) += factor * *LanesAt(from + i);
  });
}

void CopyColumns(const Dense& from, int from_column, int count, Dense& to,
                 int to_column) {
  Vectorized([source = Read(from).From(0, from_column),
              target = Write(to).From(0, to_column), rows = to.rows(), count] {
    for (int row = 0; row < rows; ++row) {

#pragma GCC unroll 4
      for (int i = 0; i < count; i += kLanes)
        *LanesAt(target.At(row, i)) = *LanesAt(source.At(row, i));
    }
  });
}

void AddProduct(const Dense& a, const Eigen::VectorXd& x, double sign,
                Eigen::VectorXd& sum) {
  Vectorized([m = Read(a), rows = a.rows(), columns = a.cols(), from = x.data(),
              to = sum.data(), sign] {
    for (int i = 0; i < rows; i += kLanes) {
      Lanes dots[kLanes] = {};
      for (int j = 0; j < columns; j += kLanes) {
#pragma GCC unroll 4
        for (int k = 0; k < kLanes; ++k)
          dots[k] += *LanesAt(m.At(i + k, j)) * *LanesAt(from + j);
      }
#pragma GCC unroll 4
      for (int k = 0; k < kLanes; ++k)
        to[i + k] += sign * (dots[k][0] + dots[k][1] + dots[k][2] + dots[k][3]);
    }
  });
}

double Dot(const double* a, const double* b, int count) {
  double dot = 0;
  Vectorized([&dot, a, b, count] {
    Lanes sum = {};
#pragma GCC unroll 4
    for (int i = 0; i < count; i += kLanes)
      sum += *LanesAt(a + i) * *LanesAt(b + i);
    dot = sum[0] + sum[1] + sum[2] + sum[3];
  });
  return dot;
}

void AddLinkedRows(const Dense& from, std::span<const Link> links, Dense& to) {
  AddLinked<false>(from, links, to);
}

void AddLinkedUpper(const Dense& from, std::span<const Link> links, Dense& to) {
  AddLinked<true>(from, links, to);
}

Dense Transposed(const Dense& from) {
  Dense to(from.cols(), from.rows());
  Vectorized([source = Read(from), target = Write(to), rows = from.rows(),
              columns = from.cols()] {
    for (int i = 0; i < rows; i += kLanes) {
      for (int j = 0; j < columns; j += kLanes)
        TransposeTile(source.From(i, j), target.From(j, i));
    }
  });
  return to;
}

void PackUpper(const Dense& square, double* packed) {
  Vectorized([m = Read(square), size = square.rows(), packed] {
    double* next = packed;
    for (int i = 0; i < size; i += kLanes) {
      for (int j = i; j < size; j += kLanes) {
#pragma GCC unroll 4
        for (int row = i; row < i + kLanes; ++row, next += kLanes)
          *LanesAt(next) = *LanesAt(m.At(row, j));
      }
    }
  });
}

void UnpackUpper(const double* packed, Dense& square) {
  Vectorized([m = Write(square), size = square.rows(), packed] {
    const double* tile = packed;
    for (int i = 0; i < size; i += kLanes) {
      for (int j = i; j < size; j += kLanes, tile += kLanes * kLanes) {
#pragma GCC unroll 4
        for (int row = 0; row < kLanes; ++row)
          *LanesAt(m.At(i + row, j)) = *LanesAt(tile + row * kLanes);
        TransposeTile({tile, kLanes}, m.From(j, i));
      }
    }
  });
}

void AddUpperProduct(const Dense& a, const Dense& b, int depth, double sign,
                     Dense& sum) {
  if (depth == 0) return;
  for (int i = 0; i < sum.rows(); i += kLanes) {
    AddStrip(Read(a).From(0, i), Read(b).From(0, i), depth, sum.cols() - i,
             sign, Write(sum).From(i, i));
  }
}

void AddUpperGram(const Dense& rows, int first, double sign, Dense& sum) {
  for (int i = 0; i < sum.rows(); i += kLanes) {
    const View<const double> columns = Read(rows).From(0, first + i);
    AddStrip(columns, columns, rows.rows(), sum.cols() - i, sign,
             Write(sum).From(i, i));
  }
}

void MultiplyTransposed(const double* a, int a_columns, const double* b,
                        int b_columns, int depth, double* product) {
  Clear(product, a_columns * b_columns);
  for (int i = 0; i < a_columns; i += kLanes) {
    AddStrip({a + i, a_columns}, {b, b_columns}, depth, b_columns, 1,
             {product + i * b_columns, b_columns});
  }
}

void Symmetrize(Dense& square) {
  Vectorized([m = Write(square), size = square.rows()] {
    for (int i = 0; i < size; i += kLanes) {
      for (int row = i + 1; row < i + kLanes; ++row) {
        for (int column = i; column < row; ++column)
          *m.At(row, column) = *m.At(column, row);
      }
      for (int j = i + kLanes; j < size; j += kLanes)
        TransposeTile({m.At(i, j), m.stride}, m.From(j, i));
    }
  });
}

bool FactorInPlace(Dense& system) {
  const View<const double> done = Read(system);
  for (int i = 0; i < system.rows(); i += kLanes) {
    const int columns = system.cols() - i;
    const View<double> strip = Write(system).From(i, i);
    AddStrip(done.From(0, i), done.From(0, i), i, columns, -1, strip);
    if (!FactorCorner(strip)) return false;
    SubstituteStrip(done.From(i, i), columns - kLanes, strip.From(0, kLanes));
  }
  return true;
}

void SolveTransposedInPlace(const Dense& factor, Dense& columns) {
  int first = 0;
  while (first < columns.rows() && columns.middleRows<kLanes>(first).isZero(0))
    first += kLanes;
  for (int i = first; i < columns.rows(); i += kLanes) {
    const View<double> strip = Write(columns).From(i, 0);
    AddStrip(Read(factor).From(first, i), Read(columns).From(first, 0),
             i - first, columns.cols(), -1, strip);
    SubstituteStrip(Read(factor).From(i, i), columns.cols(), strip);
  }
}

void SolveUpperInPlace(const Dense& factor, Dense& columns) {
  Vectorized([r = Read(factor), x = Write(columns), size = factor.rows(),
              count = columns.cols()] {
    for (int i = size - 1; i >= 0; --i) {
      int j = 0;
      for (; j + 5 * kLanes <= count; j += 5 * kLanes)
        SubstituteRow<5>(r, i, size, x.From(0, j));
      for (; j < count; j += kLanes) SubstituteRow<1>(r, i, size, x.From(0, j));
    }
  });
}

Eigen::VectorXd SolveUpper(const Dense& factor, Eigen::VectorXd right) {
  Vectorized([r = Read(factor), x = right.data(), size = factor.rows()] {
    for (int i = size - 1; i >= 0; --i) {
      const int whole = PadToLanes(i + 1);
      Lanes sum = {};
#pragma GCC unroll 4
      for (int j = whole; j < size; j += kLanes)
        sum += *LanesAt(r.At(i, j)) * *LanesAt(x + j);
      double left = x[i] - (sum[0] + sum[1] + sum[2] + sum[3]);
      for (int j = i + 1; j < whole; ++j) left -= *r.At(i, j) * x[j];
      x[i] = left / *r.At(i, i);
    }
  });
  return right;
}

}  // namespace rigcal
