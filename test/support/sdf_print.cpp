// Prints a world or a URDF as libsdformat understands it, or its errors.
#include <iostream>
#include <sdf/sdf.hh>

int main(int, char **arguments) {
  sdf::Root root;
  const sdf::Errors errors = root.Load(arguments[1]);
  for (const auto &error : errors) std::cerr << error << "\n";
  if (errors.empty()) std::cout << root.Element()->ToString("");
  return errors.empty() ? 0 : 1;
}
