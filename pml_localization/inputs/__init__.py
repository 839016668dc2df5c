"""Takes messages in: conversion from ROS, validation, time stamps and odometry."""
