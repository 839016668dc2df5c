cmake_minimum_required(VERSION 3.22)
project(pml_localization)

include(cmake/ros_wheels.cmake)
find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/ArraySnapshot.msg DEPENDENCIES std_msgs)
ament_export_dependencies(rosidl_default_runtime)

# The generated message already makes a Python package of this name, so the sources are laid over it.
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config launch worlds DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

set(INTERPRETER ${Python3_EXECUTABLE} CACHE STRING "What the executables name in their first line")
function(install_executable NAME MODULE FUNCTION)
  configure_file(cmake/executable.py.in executables/${NAME} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(folder ${ARGN})
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${NAME} DESTINATION ${folder})
  endforeach()
endfunction()
install_executable(pml-localization cli.main main bin lib/${PROJECT_NAME})
foreach(node ekf_feeder localizer radio_simulator sdr_driver)
  install_executable(${node} ros.__main__ ${node} lib/${PROJECT_NAME})
endforeach()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_package()
