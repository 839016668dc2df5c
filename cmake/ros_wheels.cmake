# The CMake targets of the ROS wheels name paths of the machine that built them, and CMake refuses those.
# On a regular ROS installation this file does nothing.

function(drop_paths_of_wheel_builder)
  file(GLOB wheel "${std_msgs_DIR}/../../../lib/python3*/site-packages/ros_std_msgs-*.dist-info")
  if(NOT wheel)
    return()
  endif()
  get_property(targets DIRECTORY PROPERTY IMPORTED_TARGETS)
  foreach(target ${targets})
    foreach(property INTERFACE_INCLUDE_DIRECTORIES INTERFACE_LINK_LIBRARIES)
      get_target_property(values ${target} ${property})
      if(values)
        list(FILTER values EXCLUDE REGEX "^/opt/python/|^/usr/lib64/")
        set_target_properties(${target} PROPERTIES ${property} "${values}")
      endif()
    endforeach()
  endforeach()
endfunction()

# At the end, since the generators import further targets.
cmake_language(DEFER CALL drop_paths_of_wheel_builder)
